/** Text that is new each time that it is made, so that a reload shows what was cached. */
export function stamp(): string {
  const maker = process.env.NEXT_PHASE === 'phase-production-build' ? 'build' : 'server';
  return `made by ${maker} ${crypto.randomUUID()}`;
}

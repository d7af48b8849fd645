const hooks = new Set<() => void>();

/** Whether the process or thread is ending, so that no more than the current call will run. */
export let isEnding = false;

function runAll(): void {
  isEnding = true;
  for (const hook of hooks) hook();
}

/** Calls `hook` at the end, unless the result is called first. All share one listener, since Node warns of a leak at eleven. */
export function atExit(hook: () => void): () => void {
  if (hooks.size === 0) process.on('exit', runAll);
  hooks.add(hook);
  return () => {
    if (hooks.delete(hook) && hooks.size === 0) process.off('exit', runAll);
  };
}

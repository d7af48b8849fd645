/** A cached fetch. With no ORIGIN, the app asks itself. */
export async function fetchTagged(tag: string): Promise<string> {
  const origin = process.env.ORIGIN ?? `http://127.0.0.1:${process.env.PORT}/api/now`;
  const response = await fetch(`${origin}?${new URLSearchParams({ tag })}`, {
    cache: 'force-cache',
    next: { tags: [tag] },
  });
  return response.text();
}

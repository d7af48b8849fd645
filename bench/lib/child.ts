const [url, name, args] = process.argv.slice(2);
const result: unknown = await (await import(url))[name](...JSON.parse(args));
process.send?.(result, () => process.exit(0));

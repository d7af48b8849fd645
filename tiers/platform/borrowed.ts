// Globals that browsers and Node both have, and that jsdom hides when Jest runs a test inside it.
// Nothing imports these: the build puts them in place of the globals of the same names.

type Globals = typeof globalThis;

function borrow<Name extends keyof Globals>(name: Name): Globals[Name] {
  // Not by an import, which a bundler for browsers would try to follow.
  return globalThis[name] ?? globalThis.process?.getBuiltinModule?.('node:vm')?.runInThisContext('globalThis')[name];
}

export const MessageChannel: Globals['MessageChannel'] = /* @__PURE__ */ borrow('MessageChannel');
export const structuredClone: Globals['structuredClone'] = /* @__PURE__ */ borrow('structuredClone');
export const TextEncoder: Globals['TextEncoder'] = /* @__PURE__ */ borrow('TextEncoder');
export const TextDecoder: Globals['TextDecoder'] = /* @__PURE__ */ borrow('TextDecoder');

// One seeded script of requests, edits, revalidations and restarts, for a server with Next.js's own cache and for ours with
// room for three entries. Every edit is revalidated, so there is one right answer to each request, and ours must give it.
// Next.js's own may give one from before: it forgets revalidations when it restarts.
import { expect } from 'vitest';
import { random } from '../../bench/lib/random.js';
import { edit, post } from './next-example.js';

const STEPS = 120;

const byTag = (name) => ['/api/revalidate', { tag: name }];
const byPath = (_name, path) => ['/api/revalidate', { path }];
const byLayout = () => ['/api/revalidate', { path: '/', type: 'layout' }];
const byRendering = (_name, path) => ['/api/renew', { path }];

/** A page's path, the name of its content, the ways to revalidate it, and whether it may be unpublished. */
const COMMON = [
  ['/classic/1', 'classic-1', [byRendering], true],
  ['/classic/2', 'classic-2', [byRendering], true],
  ['/classic/100', 'classic-100', [byRendering], true],
  ['/latest', 'news-1', [byTag]],
];
const CACHED = [
  ...COMMON,
  // The build puts the first page's data in the route's shell.
  ['/posts/1', 'post-1', [byTag, byPath]],
  ['/posts/5', 'post-5', [byTag, byPath]],
  ['/posts/100', 'post-100', [byTag, byPath]],
  ['/feed', 'feed', [byTag, byPath]],
  ['/live', 'news', [byTag, byPath]],
];
const PLAIN = [
  ...COMMON,
  ['/news/2', 'news-2', [byTag], true],
  ['/news/100', 'news-100', [byTag], true],
  ['/docs/use', 'doc-use', [byPath, byRendering]],
  ['/docs/caf%C3%A9', 'doc-café', [byRendering]],
  ['/edge', 'edge', [byTag]],
  ['/api/edge', 'edge', [byTag]],
];
/** These are never edited. */
const FIXED = ['/', '/nowhere', '/docs/install', '/docs/unlisted', '/posts/3'];

async function visit(server, path) {
  const response = await fetch(server.url + path);
  const body = await response.text();
  return { status: response.status, texts: [...new Set(body.match(/edition \d+|Nothing yet\./g))] };
}

const answerFor = (text = 'Nothing yet.') => (text ? { status: 200, texts: [text] } : { status: 404, texts: [] });

export class Comparison {
  #example;
  #envs;
  #random = random(31);
  #edition = 0;
  /** Next.js's own first. */
  #servers = [];

  /** With the environment of a shared tier, a third server has that. */
  constructor(example, tier) {
    this.#example = example;
    this.#envs = [{}, {}, ...(tier ? [tier] : [])];
  }

  async run() {
    const example = this.#example;
    const pages = example.isPlain ? PLAIN : CACHED;
    await this.#start(this.#envs.map((_, i) => this.#deploy(i === 0)));
    let [visits, agreements] = [0, 0];
    const check = async ([path, name], step) => {
      const [theirs, ...ours] = await this.#visit(path);
      const right = answerFor(example.content[name]);
      for (const [i, answer] of ours.entries()) expect(answer, this.#describe(path, step, i)).toEqual(right);
      visits++;
      if (JSON.stringify(theirs) === JSON.stringify(right)) agreements++;
    };
    for (const page of pages) await check(page, 'the start');
    expect(agreements).toBe(visits);

    for (let step = 1; step <= STEPS; step++) {
      if (step <= pages.length || this.#random() < 0.25) await this.#edit(pages[step - 1] ?? this.#pick(pages));
      await check(this.#pick(pages), `step ${step}`);
      if (step % 20 === 0) await this.#compareFixed(`step ${step}`);
      if (step === 50) await this.#flood();
      if (step === 40 || step === 80) await this.#restart(step === 80);
      if (step === 100 && example.isPlain) await this.#revalidate(byLayout(), 1);
      if (step % 40 === 0) for (const page of pages) await check(page, `step ${step}`);
    }
    expect(agreements / visits).toBeGreaterThan(0.5);
    for (const { log } of this.#servers.slice(1)) expect(log).not.toMatch(/coldpack could|coldpack does/);
    await this.stop();
  }

  /** Nothing is revalidated, and the shared tier keeps the old build's entries. */
  rebuild() {
    this.#example.publish({ ...Object.fromEntries(PLAIN.map(([, name]) => [name, this.#text()])), 'classic-2': null });
    return this.#example.buildPlain();
  }

  stop() {
    return Promise.all(this.#servers.map((server) => server.stop()));
  }

  #deploy(isTheirs) {
    const folder = this.#example.deploy();
    if (isTheirs) {
      for (const file of ['server.js', '.next/required-server-files.json']) {
        edit(`${folder}/${file}`, /"cacheHandler":.*?,/, '');
        edit(`${folder}/${file}`, /"cacheHandlers":[^}]*}/, '"cacheHandlers":{}');
      }
    } else {
      const file = this.#example.isPlain ? 'handler' : 'cache';
      edit(`${folder}/cache/${file}.cjs`, 'new TieredCache({', 'new TieredCache({ maxEntries: 3,');
    }
    return folder;
  }

  async #start(folders) {
    this.#servers = folders.map((folder, i) => this.#example.serve(folder, this.#envs[i]));
    await Promise.all(this.#servers.map((server) => server.start()));
  }

  async #restart(isCopied) {
    await this.stop();
    await this.#start(this.#servers.map(({ app }) => (isCopied ? this.#example.deploy(app) : app)));
  }

  async #edit([path, name, ways, mayGo]) {
    const isGone = mayGo && this.#example.content[name] !== null && this.#random() < 0.3;
    this.#example.publish({ [name]: isGone ? null : this.#text() });
    const request = this.#pick(ways)(name, path);
    // Before 16.5, Next.js's own cache then has a 404 for a page with fixed params, and cannot render it on demand.
    await this.#revalidate(request, path.startsWith('/docs/') && request[0] === '/api/revalidate' ? 1 : 0);
  }

  #revalidate([route, query], firstServer) {
    return Promise.all(this.#servers.slice(firstServer).map((server) => post(server, route, query)));
  }

  /** More tags than the lists have room for. The pages of the build must not be rendered again for it. */
  async #flood() {
    for (let i = 0; i < 10; i++) await this.#revalidate(['/api/flood', {}], 0);
    const path = this.#example.isPlain ? '/docs/install' : '/posts/3';
    for (const { url } of this.#servers) expect(await (await fetch(url + path)).text()).toContain('made by build');
  }

  async #compareFixed(step) {
    for (const path of FIXED) {
      const [theirs, ...ours] = await this.#visit(path);
      for (const [i, answer] of ours.entries()) expect(answer, this.#describe(path, step, i)).toEqual(theirs);
    }
  }

  #visit(path) {
    return Promise.all(this.#servers.map((server) => visit(server, path)));
  }

  #describe(path, step, i) {
    return `${path} at ${step}, ${i ? 'with' : 'without'} a shared tier\n${this.#servers[i + 1].log.slice(-1000)}`;
  }

  #text() {
    return `edition ${++this.#edition}`;
  }

  #pick(list) {
    return list[Math.floor(this.#random() * list.length)];
  }
}

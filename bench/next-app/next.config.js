import { resolve } from 'node:path';

export default {
  typescript: { ignoreBuildErrors: true },
  cacheHandler: process.env.CONTENDER === 'coldpack' ? resolve('handler.js') : undefined,
};

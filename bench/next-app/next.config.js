import { resolve } from 'node:path';

export default {
  cacheMaxMemorySize: Number(process.env.BUDGET),
  cacheHandler: process.env.CONTENDER === 'coldpack' ? resolve('handler.js') : undefined,
};

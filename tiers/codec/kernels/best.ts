import type { Kernel } from './kernel.js';
import { plainKernel } from './plain.js';
import { SimdKernel } from './simd.js';

let best: Kernel | undefined;

/** The fastest kernel that runs here, loaded on first use. */
export function kernel(): Kernel {
  try {
    best ??= new SimdKernel();
  } catch {
    best = plainKernel;
  }
  return best;
}

export function usesSimd(): boolean {
  return kernel() !== plainKernel;
}

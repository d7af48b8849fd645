import type { ReactNode } from 'react';
import { fetchTagged } from '../../origin';

export const runtime = 'edge';

export default async function Edge(): Promise<ReactNode> {
  return <p>{await fetchTagged('edge')}</p>;
}

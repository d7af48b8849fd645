// The first posts come from the build. The others are rendered at their first visit.
import type { ReactNode } from 'react';
import { cachedStamp } from '../../cached-stamp';

type Params = { id: string };

export function generateStaticParams(): Params[] {
  return Array.from({ length: 9 }, (_, i) => ({ id: `${i + 1}` }));
}

export default async function Post({ params }: { params: Promise<Params> }): Promise<ReactNode> {
  const { id } = await params;
  return <p>{await cachedStamp(`post-${id}`)}</p>;
}

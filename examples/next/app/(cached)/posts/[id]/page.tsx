// The first posts come from the build. The others are rendered at their first visit.
import { notFound } from 'next/navigation';
import type { ReactNode } from 'react';
import { readCached } from '../../cached';

type Params = { id: string };

export function generateStaticParams(): Params[] {
  return Array.from({ length: 9 }, (_, i) => ({ id: `${i + 1}` }));
}

export default async function Post({ params }: { params: Promise<Params> }): Promise<ReactNode> {
  const { id } = await params;
  return <p>{(await readCached(`post-${id}`)) ?? notFound()}</p>;
}

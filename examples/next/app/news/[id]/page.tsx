// Tagged data without 'use cache'.
import { unstable_cache } from 'next/cache';
import { notFound } from 'next/navigation';
import type { ReactNode } from 'react';
import { read } from '../../../content';

type Params = { id: string };

export function generateStaticParams(): Params[] {
  return [{ id: '1' }, { id: '2' }];
}

export default async function News({ params }: { params: Promise<Params> }): Promise<ReactNode> {
  const name = `news-${(await params).id}`;
  const text = await unstable_cache(async () => read(name) ?? null, [name], { tags: [name] })();
  return <p>{text ?? notFound()}</p>;
}

// Only the pages that the build lists exist.
import { notFound } from 'next/navigation';
import type { ReactNode } from 'react';
import { read } from '../../../../content';

type Params = { name: string };

export const dynamicParams = false;
export const revalidate = 3600;

export function generateStaticParams(): Params[] {
  return [{ name: 'install' }, { name: 'use' }, { name: 'café' }];
}

export default async function Doc({ params }: { params: Promise<Params> }): Promise<ReactNode> {
  return <p>{read(`doc-${decodeURIComponent((await params).name)}`) ?? notFound()}</p>;
}

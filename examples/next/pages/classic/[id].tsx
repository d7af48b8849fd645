// The Pages Router.
import type { GetStaticPaths, GetStaticProps } from 'next';
import type { ReactNode } from 'react';
import { read } from '../../content';

type Props = { text: string; date: string };

export const getStaticPaths: GetStaticPaths = () => ({ paths: ['/classic/1', '/classic/2'], fallback: 'blocking' });

export const getStaticProps: GetStaticProps<Props> = ({ params }) => {
  const text = read(`classic-${params?.id}`);
  return { ...(text ? { props: { text, date: new Date().toJSON() } } : { notFound: true }), revalidate: 3600 };
};

export default function Classic({ text, date }: Props): ReactNode {
  return <p title={date}>{text}</p>;
}

// The Pages Router. /classic/odd has a function among its props, so it is served but not cached.
import type { GetStaticPaths, GetStaticProps } from 'next';
import type { ReactNode } from 'react';
import { stamp } from '../../stamp';

type Props = { text: string };

export const getStaticPaths: GetStaticPaths = () => ({ paths: ['/classic/1'], fallback: 'blocking' });

export const getStaticProps: GetStaticProps<Props> = ({ params }) => ({
  props: { text: stamp(), ...(params?.id === 'odd' && { stamp }) },
  revalidate: 3600,
});

export default function Classic({ text }: Props): ReactNode {
  return <p>{text}</p>;
}

import Image from 'next/image';
import type { ReactNode } from 'react';

const PATHS = ['/posts/5', '/posts/100', '/news/1', '/latest', '/feed', '/live?tag=news', '/classic/1'];

export default function Home(): ReactNode {
  return (
    <main>
      <Image src="/tiles.png" alt="Coloured tiles" width={64} height={64} />
      {PATHS.map((path) => (
        <p key={path}>
          <a href={path}>{path}</a>
        </p>
      ))}
    </main>
  );
}

// A table of browser support, rendered at the first visit and cached from then on.
import { readFile } from 'node:fs/promises';
import type { ReactNode } from 'react';

type Support = { version_added: string | false; notes?: string | string[] };
type Feature = [name: string, compat: { mdn_url?: string; support: Record<string, Support | Support[]> }];

export const generateStaticParams = (): never[] => [];

export default async function Page({ params }: { params: Promise<{ name: string }> }): Promise<ReactNode> {
  const file = `${process.env.PAGES}/${(await params).name}.json`;
  const features: Feature[] = JSON.parse(await readFile(/* turbopackIgnore: true */ file, 'utf8'));
  return (
    <main>
      <h1>{features[0][0]}</h1>
      <table>
        <tbody>
          {features.map(([name, { mdn_url, support }]) => (
            <tr key={name}>
              <th>
                <a href={mdn_url}>{name}</a>
              </th>
              {Object.entries(support).map(([browser, history]) => {
                const [{ version_added, notes }] = [history].flat();
                return (
                  <td key={browser} className={version_added ? 'supported' : 'unsupported'} title={notes?.toString()}>
                    {`${browser} ${version_added || 'no'}`}
                  </td>
                );
              })}
            </tr>
          ))}
        </tbody>
      </table>
    </main>
  );
}

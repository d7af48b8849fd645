import { fetchTagged } from '../../../origin';

export const runtime = 'edge';

export async function GET(): Promise<Response> {
  return new Response(await fetchTagged('edge'));
}

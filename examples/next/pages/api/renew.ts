// POST with ?path=/classic/2. A real app must first check who is asking.
import type { NextApiRequest, NextApiResponse } from 'next';

export default async function renew(request: NextApiRequest, response: NextApiResponse): Promise<void> {
  await response.revalidate(String(request.query.path));
  response.status(204).end();
}

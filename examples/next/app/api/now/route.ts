import { connection } from 'next/server';
import { stamp } from '../../../stamp';

export async function GET(): Promise<Response> {
  await connection();
  return new Response(stamp());
}

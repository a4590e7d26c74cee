import type { Files } from '../files.js';

type Populate = (files: Files) => Promise<void>;

/** Takes a format, on a device that drops all writes, as far as the empty volume, and lets `look` at that. */
export async function rehearseFormat(
  format: (populate: Populate) => Promise<unknown>,
  look: (files: Files) => Promise<unknown> | unknown,
): Promise<void> {
  const enough = new Error('the rehearsal is over');
  await format(async (files) => {
    await look(files);
    throw enough;
  }).catch((error: unknown) => {
    if (error !== enough) throw error;
  });
}

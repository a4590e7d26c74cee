import type { Random } from '../../../hal/random.js';
import type { FileHandle } from '../../volume/handle.js';
import { Breach } from './model.js';
import type { Operation } from './operations.js';
import type { Outcome, Session } from './session.js';

/** Now and then keeps a file open across its removal, and reads it much later. */
export class Orphanage {
  readonly #session: Session;
  readonly #random: Random;
  #orphan?: { handle: FileHandle; content: Buffer };

  constructor(session: Session, random: Random) {
    this.#session = session;
    this.#random = random;
  }

  async before({ name, orphans: path }: Operation): Promise<void> {
    const { volume, state } = this.#session;
    if (this.#orphan && (name === 'format' || this.#random.chance(0.05))) {
      const { handle, content } = this.#orphan;
      this.#orphan = undefined;
      if (!content.equals(await handle.readFile()))
        throw new Breach('a removed file changed while it was open');
      await handle.close();
    }
    if (path === undefined || !volume || this.#orphan) return;
    const content = state?.tree.get(path)?.content;
    if (content && this.#random.chance(0.3)) this.#orphan = { handle: await volume.open(path), content };
  }

  /** A file whose removal did not go through may change again. */
  async after({ orphans }: Operation, outcome: Outcome): Promise<void> {
    if (outcome === 'done' || orphans === undefined) return;
    await this.#orphan?.handle.close();
    this.forget();
  }

  /** For the end of a mount, which takes its handles with it. */
  forget(): void {
    this.#orphan = undefined;
  }
}

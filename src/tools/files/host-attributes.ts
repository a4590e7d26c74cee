import { chmodSync, fchmodSync, futimesSync, lchownSync, lutimesSync } from 'node:fs';
import { hasCode, LogfsError } from '../../../hal/errors.js';
import { PERMISSIONS, SET_ID_AND_STICKY } from '../../logfs/nodes.js';
import type { Files } from '../../volume/files.js';
import { Accounts } from '../accounts.js';
import { type HostCalls, loadHostCalls } from './host-calls.js';
import type { Losses, TreeJobOptions } from './job.js';
import { ALL_MODE_BITS, SET_ID_BITS, specialBitsOf } from './kinds.js';
import { type Stored, xattrsOf } from './reading.js';

/** Gives what has been made on this computer the attributes of its original in the volume. */
export class HostAttributes {
  readonly #files: Files;
  readonly #options: TreeJobOptions & { readonly archive?: boolean };
  readonly #losses: Losses;
  #accounts?: Accounts;
  #calls?: HostCalls;
  #hasToldOfOwners = false;

  constructor(files: Files, options: TreeJobOptions & { readonly archive?: boolean }, losses: Losses) {
    this.#files = files;
    this.#options = options;
    this.#losses = losses;
  }

  /** `need` is what the calls are wanted for. */
  async calls(need: string): Promise<HostCalls> {
    this.#calls ??= await loadHostCalls();
    if (!this.#calls) throw new LogfsError('ENOTSUP', `${need} needs Linux and the package koffi`);
    return this.#calls;
  }

  /**
   * In this order, since a new owner clears set-ID bits and capabilities, and a mode may forbid the rest. A file
   * that is still open is found sooner by its `descriptor`.
   */
  async apply(entry: Stored, place: string, descriptor?: number): Promise<void> {
    const { path, stats } = entry;
    const { archive, onProblem } = this.#options;
    let kept = PERMISSIONS;
    if (archive) {
      kept = (await this.#giveOwners(entry, place)) ? ALL_MODE_BITS : ALL_MODE_BITS - SET_ID_BITS;
      await this.#giveXattrs(path, place);
    }
    const lost = stats.mode & SET_ID_AND_STICKY & ~kept;
    const remedy = archive ? undefined : 'archive';
    if (lost) onProblem?.(new LogfsError('ENOTSUP', `${path} loses its ${specialBitsOf(lost)}`, { remedy }));
    if (descriptor === undefined) {
      lutimesSync(place, stats.mtime, stats.mtime);
      if (!stats.isSymbolicLink()) chmodSync(place, stats.mode & kept);
    } else {
      futimesSync(descriptor, stats.mtime, stats.mtime);
      fchmodSync(descriptor, stats.mode & kept);
    }
  }

  async #giveOwners({ path, stats }: Stored, place: string): Promise<boolean> {
    this.#accounts ??= await Accounts.load();
    try {
      lchownSync(place, this.#accounts.users.idOf(stats.uid), this.#accounts.groups.idOf(stats.gid));
      return true;
    } catch (error) {
      if (!hasCode(error, 'EPERM', 'EINVAL')) throw error;
      const problem = `only root can give ${path} its owner, so it and others like it belong to you`;
      if (!this.#hasToldOfOwners)
        this.#options.onProblem?.(new LogfsError('EPERM', problem, { remedy: 'pack a tar' }));
      this.#hasToldOfOwners = true;
      return false;
    }
  }

  async #giveXattrs(path: string, place: string): Promise<void> {
    for (const [name, value] of await xattrsOf(this.#files, path)) {
      await this.#losses.attempt(async () => {
        const calls = await this.calls(`the attribute ${name} of ${path}`);
        try {
          calls.setXattr(place, name, value);
        } catch (error) {
          throw Object.assign(error as Error, { path: `the attribute ${name} of ${path}` });
        }
      });
    }
  }
}

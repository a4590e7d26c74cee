import type { Flash } from '../../../hal/flash.js';
import { blockSize } from '../../../hal/geometry.js';
import { Random } from '../../../hal/random.js';
import type { Detail } from '../../logfs/nodes.js';
import { layoutOf } from '../../media/layouts.js';
import { type BootWork, bootKitWork, flatBootWork } from './boot-work.js';
import { drawCrowd, type Population } from './crowd.js';
import { isFolder, type ModelState } from './model.js';
import { type Operation, Operations, parentOf } from './operations.js';
import { ReleaseWork } from './release-work.js';
import { isOfReleases, type Phase } from './striker.js';

const NAMES = [
  'a',
  'b',
  'c',
  'd',
  'e',
  'f',
  'g',
  'h',
  'Ünï cödé',
  '日本語',
  'longer name'.repeat(4),
  'x'.repeat(256),
];
const OWNERS = ['inferno', 'al', 'a-user-with-a-long-name'];
const MODES = [0o777, 0o755, 0o750, 0o700, 0o666, 0o644, 0o555, 0o400];
const MOST_FOLDERS = 5;
const UNIX_MODES = [0o4755, 0o2750, 0o1777, 0o6644];
const XATTRS = ['security.selinux', 'trusted.overlay', `trusted.${'x'.repeat(247)}`];
/** Of attributes and of the targets of links. The longest take several frames. */
const VALUE_LENGTHS = [1, 40, 40, 300, 1500, 4095];
/** The share of trials with links, special files and attributes. The others keep to a volume without features. */
const UNIX_SHARE = 0.5;
/** The share of trials whose boot partition holds releases, on a chip with the blocks for that. */
const RELEASE_SHARE = 0.6;
const RELEASE_CHIP_BLOCKS = 32;

const NOISE = Buffer.from(new Random(1).bytes(2 ** 21));

/** Draws random work that suits the state at hand, and that keeps the volume nearly full. */
export class Workload {
  readonly boot: BootWork;
  readonly #random: Random;
  readonly #isUnix: boolean;
  readonly #pageSize: number;
  readonly #blockSize: number;
  readonly #crowd?: Population;
  readonly #mostFolders: number;
  /** Off while a volume is to grow old. */
  formats = true;

  constructor(random: Random, flash: Flash, hasManyFiles = false) {
    const { geometry } = flash;
    const supplies = {
      random,
      blockSize: layoutOf(flash.geometry).bootBlockSize(flash),
      bytes: (length: number) => this.bytes(length),
    };
    this.boot = random.chance(geometry.blocks < RELEASE_CHIP_BLOCKS ? 0 : RELEASE_SHARE)
      ? new ReleaseWork(supplies)
      : random.pick([flatBootWork, bootKitWork])(supplies);
    this.#random = random;
    this.#isUnix = random.chance(UNIX_SHARE);
    this.#pageSize = geometry.pageSize;
    this.#blockSize = blockSize(geometry);
    this.#crowd = hasManyFiles ? drawCrowd(random, geometry, supplies.bytes) : undefined;
    this.#mostFolders = hasManyFiles ? Number.POSITIVE_INFINITY : MOST_FOLDERS;
  }

  bytes(length: number): Buffer {
    if (length > NOISE.length / 2)
      return Buffer.concat([this.bytes(NOISE.length / 2), this.bytes(length - NOISE.length / 2)]);
    // Data that is all FF must not pass for a blank page.
    if (this.#random.chance(0.03)) return Buffer.alloc(length, 0xff);
    const from = this.#random.below(NOISE.length - length);
    return NOISE.subarray(from, from + length);
  }

  format(now: number): Operation {
    const population = new Map([['/first', this.bytes(this.#size())], ...(this.#crowd ?? [])]);
    return Operations.format(this.boot.initial(), population, now);
  }

  /** Calls that lead to the phase `wanted` are drawn more often. */
  next(state: ModelState, now: number, freeBytes: number, wanted?: Phase): Operation {
    const random = this.#random;
    const make = new Operations(state, now);
    const paths = [...state.tree.keys()];
    const lengthOf = (path: string): number | undefined => state.tree.get(path)?.content?.length;
    const files = paths.filter((path) => lengthOf(path) !== undefined);
    const folders = paths.filter((path) => isFolder(state.tree.get(path)));
    const place = `${random.pick(folders)}/${random.pick(NAMES)}`;
    const target = state.tree.has(place) && !files.includes(place) ? '/first' : place;
    const file = files.length > 0 ? random.pick(files) : undefined;
    const entry = random.pick(paths);
    if (file === undefined || (freeBytes > 4 * this.#blockSize && random.chance(0.5))) {
      return make.write(target, this.bytes(random.between(1, 3 * this.#blockSize)));
    }
    const size = lengthOf(file) ?? 0;
    // Exactly what is said to be free must fit.
    if (!state.tree.has(place) && freeBytes > 0 && freeBytes < 4 * this.#blockSize && random.chance(0.02)) {
      return { ...make.writeFile(place, this.bytes(freeBytes)), mustFit: 'if no block fails' };
    }
    const isEmpty = (path: string): boolean =>
      path !== '' && !paths.some((other) => other !== '' && parentOf(other) === path);
    const moves =
      entry !== '' && place !== entry && !place.startsWith(`${entry}/`) && !folders.includes(place);
    const isLink = state.tree.get(entry)?.special?.startsWith('12') ?? false;
    const choices: [weight: number, make: () => Operation][] = [
      [20, () => make.quiet('sync')],
      [
        22,
        () =>
          make.write(
            file,
            this.bytes(this.#size()),
            random.below(size + 1 + (random.chance(0.1) ? 3000 : 0)),
          ),
      ],
      [10, () => make.write(target, this.bytes(random.between(1, 200)))],
      [8, () => make.writeFile(target, this.bytes(this.#size() - 1), random.chance(0.3))],
      [folders.includes(place) ? 0 : 3, () => this.#unpack(make, place)],
      [state.tree.has(place) ? 0 : 2, () => make.copy(file, place)],
      [freeBytes < this.#blockSize ? 12 : 2, () => make.remove(file)],
      [isEmpty(entry) ? 2 : 0, () => make.remove(entry)],
      [3, () => make.truncate(file, random.chance(0.4) ? 0 : random.below(size + 2000))],
      [
        moves && (!folders.includes(entry) || !state.tree.has(place)) ? 5 : 0,
        () => make.rename(entry, place),
      ],
      [
        folders.length < this.#mostFolders && !state.tree.has(place) ? 3 : 0,
        () => make.mkdir(place, random.pick(MODES)),
      ],
      [isLink ? 0 : 4, () => make.chmod(entry, random.pick(MODES), random.chance(0.2))],
      [2, () => make.chown(entry, random.pick(OWNERS), random.pick(OWNERS))],
      [2, () => make.utimes(entry, random.below(2 ** 31))],
      [this.#isUnix && !isLink ? 1 : 0, () => make.chmod(entry, random.pick(UNIX_MODES), false)],
      [
        this.#isUnix ? 12 : 0,
        () => this.#nextUnix(state, make, entry, folders.includes(place) ? undefined : place),
      ],
      [wanted === 'boot' ? 20 : isOfReleases(wanted) ? 200 : 1, () => this.boot.next(state, wanted)],
      [wanted === 'sweep' || wanted === 'checkpoint' ? 8 : 0.5, () => make.quiet('sweep')],
      [1, () => make.quiet('housekeep')],
      [!this.formats ? 0 : wanted === 'format' ? 4 : 0.02, () => this.format(now)],
    ];
    let draw = random.fraction() * choices.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, choose] of choices) {
      draw -= weight;
      if (draw < 0) return choose();
    }
    return make.quiet('sync');
  }

  /** Leaves out what came later, and formats. */
  nextOfFirstRelease(state: ModelState, now: number, freeBytes: number): Operation {
    for (;;) {
      const operation = this.next(state, now, freeBytes);
      if (!operation.needs && !operation.isNew && operation.name !== 'format') return operation;
    }
  }

  /** What a device does between waking and sleeping, and now and then anything else. */
  nextBrief(state: ModelState, now: number, freeBytes: number): Operation {
    const random = this.#random;
    const make = new Operations(state, now);
    const path = random.pick(['/state', '/count']);
    const draw = random.fraction();
    if (draw < 0.45) return make.writeFile(path, this.bytes(random.between(1, 200)), random.chance(0.3));
    if (draw < 0.7) return make.write(path, this.bytes(random.between(1, 200)));
    if (draw < 0.8) return make.writeFile(path, this.bytes(this.#size()));
    // With little said to be free, `next` does not set about filling the volume.
    return this.next(state, now, Math.min(freeBytes, 4 * this.#blockSize));
  }

  #unpack(make: Operations, path: string): Operation {
    const random = this.#random;
    const [uid, gid] = [random.pick(OWNERS), random.pick(OWNERS)];
    const birth = { mode: random.pick(MODES), uid, gid, mtime: random.below(2 ** 31) };
    const xattr = this.#isUnix
      ? ([random.pick(XATTRS), this.bytes(random.pick(VALUE_LENGTHS))] as const)
      : undefined;
    return make.unpack(path, this.bytes(this.#size() - 1), birth, xattr);
  }

  /** `place` is a path that a new entry can take. */
  #nextUnix(state: ModelState, make: Operations, entry: string, place: string | undefined): Operation {
    const random = this.#random;
    const node = state.tree.get(entry);
    const length = random.pick(VALUE_LENGTHS);
    const draw = random.fraction();
    if (place === undefined || draw < 0.3) {
      const name = random.pick(XATTRS);
      return make.xattr(
        entry,
        name,
        node?.xattrs[name] !== undefined && random.chance(0.6) ? undefined : this.bytes(length),
      );
    }
    if (draw < 0.75 && !isFolder(node)) return make.link(entry, place);
    const details: Detail[] = [
      { type: 'symlink', target: 'up/'.repeat(1365).slice(0, length) },
      {
        type: random.pick(['character', 'block'] as const),
        major: random.below(4096),
        minor: random.below(2 ** 20),
      },
      { type: random.pick(['fifo', 'socket'] as const) },
    ];
    return make.special(place, random.pick(details));
  }

  #size(): number {
    const random = this.#random;
    if (random.chance(0.2)) return this.#pageSize * random.between(1, 8);
    return random.between(1, random.pick([150, 2 * this.#pageSize, this.#blockSize / 4, this.#blockSize]));
  }
}

import { layoutOf } from '../media/layouts.js';
import { costOf } from './costs.js';
import { Forecast, type Growth } from './forecast.js';
import { billedMetadata, type Log } from './log.js';
import { MAX_OWNER_BYTES } from './names.js';
import type { File } from './nodes.js';

/** Kept free beside the log's own: one for new data, one for moved data, one for a boot block, one that may fail. */
const WORKING_BLOCKS = 4;
/** Never promised to files: it keeps scavenging worthwhile, and absorbs blocks that fail on a full volume. */
const SLACK = 0.02;
/** Where blocks are not expected to fail, this many of a volume add nothing to the slack's one block. */
const RELIABLE_BLOCKS = 256;
/** The ledger counts three odd ends for a file that has one, and that leaves half a page empty on average. */
const ODD_ENDS_A_PAGE = 6;

const LONGEST_OWNER = 'x'.repeat(MAX_OWNER_BYTES);

type SpaceLog = Pick<Log, 'medium' | 'segments' | 'tree' | 'metadata' | 'footprint' | 'headroom'>;

/**
 * Decides what fits, by two counts. The first is the ledger's bill, which depends only on what the files are:
 * so what has been removed can be written again. The second is what they really take, with every block
 * scavenged and the log compacted. That may be more, but only by the slack.
 */
export class Space {
  /** Lets files take the slack, as they have once blocks fail under a full volume. For copying such a volume. */
  lendsSlack = false;
  readonly #log: SpaceLog;
  readonly #abandoned: Iterable<File>;
  readonly #pages: { size: number; count: number };
  readonly #slackPages: number;

  /** `abandoned` are drafts that go before anything else is written. */
  constructor(log: SpaceLog, abandoned: Iterable<File>) {
    const { medium } = log;
    const { blocks } = medium.parameters;
    this.#abandoned = abandoned;
    this.#log = log;
    this.#pages = medium.pages('data');
    const exempt = layoutOf(medium.flash.geometry).losesBlocks ? 0 : RELIABLE_BLOCKS;
    this.#slackPages = (1 + Math.floor(Math.max(0, blocks - exempt) * SLACK)) * this.#pages.count;
  }

  /** Free blocks that every change begins with, and that new data must leave. */
  get floor(): number {
    const log = this.#log;
    return log.headroom(log.metadata, log.tree.entries) + WORKING_BLOCKS;
  }

  /** What an empty volume could take. */
  get totalBytes(): number {
    const { tree } = this.#log;
    const root = tree.rules.entryCost(tree.root);
    return this.#largestFile((growth) =>
      this.#billedPagesLeft({ ...growth, metadata: root + growth.metadata, entries: 1 + growth.entries }),
    );
  }

  /** The size up to which a file can be written now, whatever its name and owner. */
  get freeBytes(): number {
    const freed = this.forecast();
    for (const draft of this.#abandoned) {
      if (!draft.removed) freed.removeEntry(costOf(draft, this.#log.tree.rules), draft.extents.holding);
    }
    return this.#largestFile((growth) => this.#pagesLeft(sum(growth, freed.growth)));
  }

  /** Whether failed blocks have used up the slack. */
  get isOverdrawn(): boolean {
    return this.#realPagesLeft(this.forecast().growth) < 0;
  }

  forecast(): Forecast {
    return new Forecast(this.#log.segments.ledger, (growth) => this.#pagesLeft(growth));
  }

  #pagesLeft(growth: Growth): number {
    const { tree, segments } = this.#log;
    const { bytes, oddEnds } = segments.ledger.total;
    const bill = { bytes, oddEnds, metadata: billedMetadata(this.#log), entries: tree.entries };
    const billed = this.#billedPagesLeft(sum(bill, growth)) + (this.lendsSlack ? this.#slackPages : 0);
    return Math.min(billed, this.#realPagesLeft(growth));
  }

  /**
   * A block's last page may be part empty, and no scavenging wins that back. Files pay what that usually comes
   * to, or more if the slack could not cover the worst case.
   */
  #billedPagesLeft({ bytes, metadata, oddEnds, entries }: Growth): number {
    const { blocks } = this.#log.medium.parameters;
    const usual = Math.min(oddEnds / ODD_ENDS_A_PAGE, blocks / 2);
    const partPages = Math.max(usual, Math.min(oddEnds, blocks) - this.#slackPages);
    const pages = Math.ceil(bytes / this.#pages.size + partPages);
    return this.#dataPages(metadata, entries) - this.#slackPages - pages;
  }

  #realPagesLeft({ bytes, metadata, entries }: Growth): number {
    const log = this.#log;
    const pages = log.segments.livePages + Math.ceil(bytes / this.#pages.size);
    return this.#dataPages(log.metadata + metadata, log.tree.entries + entries) - pages;
  }

  /** The pages that are left for files and the slack, beside the log of such a tree. */
  #dataPages(metadata: number, entries: number): number {
    const log = this.#log;
    const { goodBlocks, parameters } = log.medium;
    const reserved = WORKING_BLOCKS + log.footprint(metadata) + log.headroom(metadata, entries);
    return (goodBlocks - parameters.bootBlocks - reserved) * this.#pages.count;
  }

  /** In whole pages. A file that is a byte shorter can cost more, so that must fit too. */
  #largestFile(pagesLeft: (growth: Growth) => number): number {
    const { medium, segments, tree } = this.#log;
    const { size, count } = this.#pages;
    const owners = { uid: LONGEST_OWNER, gid: LONGEST_OWNER, muid: LONGEST_OWNER };
    const name = 'x'.repeat(tree.rules.maxNameBytes);
    const cost = tree.rules.entryCost({ name, ...owners, mode: 0, mtime: 0 });
    const fits = (bytes: number): boolean =>
      new Forecast(segments.ledger, pagesLeft)
        .addEntry(cost, bytes)
        .addMetadata(tree.rules.extentCost(LONGEST_OWNER, tree.rules.inlineLimit)).fits;
    let pages = 0;
    for (let step = 2 ** Math.ceil(Math.log2(medium.parameters.blocks * count)); step >= 1; step /= 2) {
      if (fits((pages + step) * size) && fits((pages + step) * size - 1)) pages += step;
    }
    return pages * size;
  }
}

function sum(a: Growth, b: Growth): Growth {
  return {
    bytes: a.bytes + b.bytes,
    metadata: a.metadata + b.metadata,
    oddEnds: a.oddEnds + b.oddEnds,
    entries: a.entries + b.entries,
  };
}

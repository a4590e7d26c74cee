import { type Detail, SET_GROUP, SET_ID_AND_STICKY, SET_USER, TYPE_BITS } from '../../logfs/nodes.js';
import type { UnixExtra } from '../../logfs/records.js';
import type { Files } from '../../volume/files.js';
import type { FormatOptions } from '../../volume/format.js';
import type { Volume } from '../../volume/volume.js';
import type { Population } from './crowd.js';
import { describeSpecial, isFolder, type ModelNode, type ModelState, type Step, written } from './model.js';

/** A call, and the states that the model says it passes through. */
export interface Operation {
  readonly name: string;
  readonly steps: readonly Step[];
  /** Set where only the chip knows which of the steps it ends in. */
  readonly endsInAnyStep?: boolean;
  /** Once it has returned, it and all before it must survive a cut. */
  readonly syncs?: boolean;
  /** Set where a full volume is no reason to refuse it. */
  readonly mustFit?: boolean | 'if no block fails';
  /** A layout that does not hold this must refuse it. */
  readonly needs?: UnixExtra;
  /** Set for a call that release 0.1.0 does not have, if `needs` does not say so. */
  readonly isNew?: boolean;
  /** The path that it removes, where no other name is left for that node. */
  readonly orphans?: string;
  /** If it calls `format`, the work goes on with the volume that this gives. */
  run(volume: Volume, format: (options: FormatOptions) => Promise<Volume>): Promise<unknown>;
}

type Birth = Pick<ModelNode, 'mode' | 'uid' | 'gid' | 'mtime'>;

export const ROOT: ModelNode = {
  identity: 0,
  xattrs: {},
  mode: 0o777,
  appendOnly: false,
  uid: 'inferno',
  gid: 'sys',
  mtime: 0,
  ctime: 0,
};

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/'));
}

/** Makes operations that start from `state` at the time `now`. */
export class Operations {
  readonly #state: ModelState;
  readonly #now: number;

  constructor(state: ModelState, now: number) {
    this.#state = state;
    this.#now = now;
  }

  mkdir(path: string, mode: number): Operation {
    const state = this.#created(path, {
      mode: mode | ((this.#state.tree.get(parentOf(path))?.mode ?? 0) & SET_GROUP),
    });
    return { name: `mkdir ${path}`, steps: [{ state }], run: (volume) => volume.mkdir(path, mode) };
  }

  writeFile(path: string, content: Buffer, streamed = false): Operation {
    const state = this.#state.tree.has(path)
      ? this.#changed(this.#state, path, { content, mtime: this.#now })
      : this.#created(path, { content, mode: 0o644 });
    const source = streamed ? [content.subarray(0, 1000), content.subarray(1000)] : content;
    return {
      name: `writeFile ${path} ${content.length}`,
      steps: [{ state }],
      run: (volume) => volume.writeFile(path, source),
    };
  }

  /** A new file takes the name, with all of its attributes in the same step, as from a tar. */
  unpack(path: string, content: Buffer, birth: Birth, xattr?: readonly [string, Buffer]): Operation {
    const xattrs = xattr ? { [xattr[0]]: xattr[1].toString('latin1') } : {};
    const options = { ...birth, xattrs: xattr && Object.fromEntries([xattr]), replace: true };
    return {
      name: `unpack ${path} ${content.length}`,
      steps: [{ state: this.#created(path, { ...birth, content, xattrs }) }],
      needs: xattr && 'extended attributes',
      isNew: true,
      run: (volume) => volume.writeFile(path, content, options),
    };
  }

  /** To a name that is free. */
  copy(from: string, to: string): Operation {
    const { content, mode, uid } = this.#state.tree.get(from) as ModelNode;
    const state = this.#created(to, { content, mode: uid === ROOT.uid ? mode : mode & ~SET_ID_AND_STICKY });
    return {
      name: `copy ${from} ${to}`,
      steps: [{ state }],
      isNew: true,
      run: (volume) => volume.copyFile(from, to),
    };
  }

  /** Opens the file, and creates it if need be. Without a position, it appends. */
  write(path: string, data: Buffer, at?: number): Operation {
    const exists = this.#state.tree.has(path);
    const opened = exists ? this.#state : this.#created(path, { content: Buffer.alloc(0), mode: 0o666 });
    const before = opened.tree.get(path)?.content as Buffer;
    const position = at ?? before.length;
    const state = this.#changed(opened, path, { content: written(before, position, data), mtime: this.#now });
    return {
      name: `write ${path} ${data.length} at ${position}`,
      steps: [{ state: opened }, { state, write: { path, before, position, data } }],
      async run(volume) {
        const handle = await volume.open(path, at === undefined ? 'a' : exists ? 'r+' : 'w', 0o666);
        await handle.write(data, { position: at }).finally(() => handle.close());
      },
    };
  }

  truncate(path: string, length: number): Operation {
    const content = Buffer.alloc(length);
    this.#state.tree.get(path)?.content?.copy(content);
    const state = this.#changed(this.#state, path, { content, mtime: this.#now });
    const run = (volume: Volume): Promise<void> => volume.truncate(path, length);
    return { name: `truncate ${path} ${length}`, steps: [{ state }], mustFit: length === 0, run };
  }

  /** It replaces what has the name, unless that is a folder. */
  special(path: string, detail: Detail): Operation {
    const { type, target, major, minor } = { target: undefined, major: 0, minor: 0, ...detail };
    const state = this.#created(path, {
      mode: 0o777,
      special: describeSpecial(TYPE_BITS[type], target, major, minor),
    });
    const options = { replace: true, mode: 0o777 };
    return {
      name: `make the ${type} ${path}`,
      steps: [{ state }],
      needs: type === 'symlink' ? 'symbolic links' : 'special files',
      run: (volume) =>
        detail.type === 'symlink'
          ? volume.symlink(detail.target, path, options)
          : volume.mknod(path, { ...detail, ...options }),
    };
  }

  /** The same. */
  link(existing: string, path: string): Operation {
    const node = { ...(this.#state.tree.get(existing) as ModelNode) };
    const state = this.#isOneNode(existing, path)
      ? this.#state
      : this.#changed(this.#named(path, node), path, {});
    const run = (volume: Volume): Promise<void> => volume.link(existing, path, { replace: true });
    return { name: `link ${existing} ${path}`, steps: [{ state }], needs: 'hard links', run };
  }

  /** Without a value, it removes the attribute. */
  xattr(path: string, name: string, value?: Buffer): Operation {
    const { [name]: _, ...others } = this.#state.tree.get(path)?.xattrs ?? {};
    const xattrs = value ? { ...others, [name]: value.toString('latin1') } : others;
    return {
      name: `${value ? 'set' : 'remove'} ${name} of ${path || '/'}`,
      steps: [{ state: this.#changed(this.#state, path, { xattrs }) }],
      needs: 'extended attributes',
      mustFit: !value,
      run: (volume) =>
        value ? volume.lsetxattr(path || '/', name, value) : volume.lremovexattr(path || '/', name),
    };
  }

  /** For anything but a folder that has entries. */
  remove(path: string): Operation {
    const tree = new Map(this.#changed(this.#state, path, {}).tree);
    tree.delete(path);
    const state = this.#changed({ ...this.#state, tree }, parentOf(path), { mtime: this.#now });
    const run = (volume: Volume): Promise<void> => volume.rm(path, { recursive: true });
    const orphans = [...tree.keys()].some((other) => this.#isOneNode(path, other)) ? undefined : path;
    return { name: `rm ${path}`, steps: [{ state }], mustFit: true, orphans, run };
  }

  rename(from: string, to: string): Operation {
    const run = (volume: Volume): Promise<void> => volume.rename(from, to);
    if (this.#isOneNode(from, to))
      return { name: `rename ${from} ${to}`, steps: [{ state: this.#state }], run };
    const tree = new Map<string, ModelNode>();
    for (const [path, entry] of this.#changed(this.#changed(this.#state, from, {}), to, {}).tree) {
      if (path === from || path.startsWith(`${from}/`)) tree.set(to + path.slice(from.length), entry);
      else if (path !== to) tree.set(path, entry);
    }
    const touched = { mtime: this.#now };
    const state = this.#changed(
      this.#changed({ ...this.#state, tree }, parentOf(from), touched),
      parentOf(to),
      touched,
    );
    return { name: `rename ${from} ${to}`, steps: [{ state }], run };
  }

  chmod(path: string, mode: number, appendOnly: boolean): Operation {
    const call = (volume: Volume, at: string): Promise<void> => volume.chmod(at, mode, { appendOnly });
    const needs = mode & SET_ID_AND_STICKY ? 'set-ID and sticky bits' : undefined;
    return { ...this.#set('chmod', path, { mode, appendOnly }, call), needs };
  }

  chown(path: string, uid: string, gid: string): Operation {
    const node = this.#state.tree.get(path) as ModelNode;
    const dropped = isFolder(node) ? 0 : SET_USER | (node.mode & 0o010 ? SET_GROUP : 0);
    const change = { uid, gid, mode: node.mode & ~dropped };
    return this.#set('chown', path, change, (volume, at) =>
      node.special ? volume.lchown(at, uid, gid) : volume.chown(at, uid, gid),
    );
  }

  utimes(path: string, mtime: number): Operation {
    const call = this.#state.tree.get(path)?.special ? 'lutimes' : 'utimes';
    return this.#set('utimes', path, { mtime }, (volume, at) => volume[call](at, mtime, mtime));
  }

  /** For calls that change nothing that a user can see. */
  quiet(name: 'sync' | 'sweep' | 'housekeep'): Operation {
    return { name, steps: [], syncs: true, mustFit: true, run: (volume) => volume[name]() };
  }

  /** A new volume with these files, and new boot content. */
  static format(
    boot: { options: FormatOptions; values: Buffer[] },
    population: Population,
    now: number,
  ): Operation {
    const born = { ...ROOT, mtime: now, ctime: now };
    const tree = new Map([['', born]]);
    for (const [path, content] of population)
      tree.set(path, { ...born, identity: tree.size, content, mode: content ? 0o644 : 0o755 });
    async function populate(files: Files): Promise<void> {
      for (const [path, content] of population)
        await (content ? files.writeFile(path, content) : files.mkdir(path, 0o755));
    }
    return {
      name: 'format',
      steps: [{}, { state: { tree, boot: boot.values } }],
      syncs: true,
      mustFit: true,
      run: (_, format) => format({ force: true, ...boot.options, populate }),
    };
  }

  #set(
    name: string,
    path: string,
    change: Partial<ModelNode>,
    call: (volume: Volume, path: string) => Promise<void>,
  ): Operation {
    const node = this.#state.tree.get(path) as ModelNode;
    const changes = Object.entries(change).some(([field, value]) => node[field as keyof ModelNode] !== value);
    const state = changes ? this.#changed(this.#state, path, change) : this.#state;
    return { name: `${name} ${path || '/'}`, steps: [{ state }], run: (volume) => call(volume, path || '/') };
  }

  #created(path: string, fields: Partial<ModelNode>): ModelState {
    const { gid } = this.#state.tree.get(parentOf(path)) as ModelNode;
    return this.#named(path, {
      ...ROOT,
      identity: Symbol(),
      gid,
      mtime: this.#now,
      ctime: this.#now,
      ...fields,
    });
  }

  /** Whatever loses the name has changed too, if it has others. */
  #named(path: string, node: ModelNode): ModelState {
    const tree = new Map(this.#changed(this.#state, path, {}).tree).set(path, node);
    return this.#changed({ ...this.#state, tree }, parentOf(path), { mtime: this.#now });
  }

  #isOneNode(path: string, other: string): boolean {
    return this.#state.tree.get(path)?.identity === this.#state.tree.get(other)?.identity;
  }

  /** Changes the node at `path`, if there is one, under all of its names. */
  #changed(state: ModelState, path: string, change: Partial<ModelNode>): ModelState {
    const identity = state.tree.get(path)?.identity;
    if (identity === undefined) return state;
    const tree = new Map(state.tree);
    for (const [name, node] of state.tree)
      if (node.identity === identity) tree.set(name, { ...node, ctime: this.#now, ...change });
    return { ...state, tree };
  }
}

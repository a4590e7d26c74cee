import type { Change } from '../logfs/change.js';
import type { FileSystem } from '../logfs/file-system.js';
import type { Entry, File, Node } from '../logfs/nodes.js';
import type { Caller } from '../logfs/permissions.js';
import type { Access, Mode } from './arguments.js';
import type { Mounted } from './mounted.js';
import { openFile } from './open-file.js';
import { checkEndsInName, needsFolder, resolveEntry } from './paths.js';

type Work<Subject, Result> = (subject: Subject, files: FileSystem) => Promise<Result> | Result;

/** One caller's turns in a mount's queue. A path is resolved in the turn that uses it, so nothing changes between. */
export class Turns {
  readonly mounted: Mounted;
  readonly caller: Caller;

  constructor(mounted: Mounted, caller: Caller) {
    this.mounted = mounted;
    this.caller = caller;
  }

  run<Result>(work: (files: FileSystem) => Promise<Result> | Result): Promise<Result> {
    return this.mounted.run(() => work(this.mounted.files));
  }

  /** As on Unix, a slash after a link's name stands for the folder that it points to. */
  withEntry<Result>(path: string, follows: boolean, work: Work<Entry, Result>): Promise<Result> {
    return this.run((files) => {
      const endsInSlash = typeof path === 'string' && needsFolder(path);
      return work(resolveEntry(files, path, this.caller, follows || endsInSlash), files);
    });
  }

  withNode<Result>(path: string, work: Work<Node, Result>): Promise<Result> {
    return this.withEntry(path, true, ({ node }, files) => work(node, files));
  }

  /** For a call that removes or renames. It never reaches what a link points to, slash or not. */
  withName(path: string, work: Work<Entry, void>): Promise<void> {
    return this.run((files) => {
      const entry = resolveEntry(files, path, this.caller, false);
      checkEndsInName(path);
      return work(entry, files);
    });
  }

  withFile<Result>(
    path: string,
    access: Access,
    mode: Mode | undefined,
    work: (file: File, files: FileSystem) => Promise<Result>,
  ): Promise<Result> {
    return this.run(async (files) => {
      const file = await openFile(files, path, access, mode, this.caller);
      return work(file, files).finally(() => files.close(file));
    });
  }

  change(path: string, describe: (node: Node) => Change, follows = true): Promise<void> {
    return this.withEntry(path, follows, (entry, files) =>
      files.change(entry, describe(entry.node), this.caller),
    );
  }
}

import { dirname } from "node:path";
import { hasErrno, SystemError } from "../../../base/errors";
import { isBpffs } from "../../../host/bpffs/pin-transaction";
import type { Fd } from "../../../sys/fd";
import { openEach } from "../../../sys/handle";
import { ObjectCursor, type ObjectKind } from "../../../sys/objects";
import { EACCES, EINVAL } from "../../../uapi/errno";
import { attempt, CommandError, reworded } from "../../errors";
import type { Argument } from "../../grammar/argument";

/** The objects that words such as `id 7` or `name counts` stand for. */
export interface Selector<T extends Disposable> {
  /** Opens the only match. The caller owns it. */
  openOne(): T;
  /** Applies `read` to every match, of which there is at least one. */
  readEach<R>(read: (handle: T) => R): R[];
}

/** How bpftool's messages speak of a kind, and how to open one. */
export interface Subject<T extends Disposable> {
  readonly kind: ObjectKind;
  /** As in "can't get next program". */
  readonly noun: string;
  /** What a listing opens it with. */
  readonly openFlags?: number;
  readonly handle: new (fd: Fd) => T;
}

/** Lends every object of a kind in turn, with bpftool's wording for a failure. */
export function* listAll<T extends Disposable>(
  { kind, noun, openFlags, handle }: Subject<T>,
  listFailure = `can't get next ${noun}`,
): Generator<T> {
  const cursor = new ObjectCursor(kind, openFlags);
  const openNext = (): Fd | undefined => {
    try {
      return cursor.openNext();
    } catch (error) {
      if (error instanceof SystemError && error.operation.endsWith("_BY_ID")) {
        throw reworded(`can't get ${kind === "btf" ? noun : kind} by id (${cursor.id})`, error);
      }
      if (!listFailure || !hasErrno(error, EINVAL)) throw reworded(listFailure, error);
      throw new CommandError(`${listFailure}: ${error.reason} -- kernel too old?`);
    }
  };
  for (let fd = openNext(); fd; fd = openNext()) {
    using lent = new handle(fd);
    yield lent;
  }
}

export function selectOne<T extends Disposable>(open: () => T): Selector<T> {
  return {
    openOne: open,
    readEach(read) {
      using handle = open();
      return [read(handle)];
    },
  };
}

export function selectPinned<T extends Disposable>(path: string, open: () => T): Selector<T> {
  return selectOne(() => {
    try {
      return open();
    } catch (error) {
      if (!hasErrno(error, EACCES) || isBpffs(dirname(path))) {
        throw reworded(`bpf obj get (${path})`, error);
      }
      // bpftool names the directory here, if the path has one.
      const shown = path.includes("/") ? dirname(path) : path;
      const reason = "directory not in bpf file system (bpffs)";
      throw new CommandError(`bpf obj get (${shown}): ${reason}`);
    }
  });
}

/**
 * Selects by a property. `candidates` are searched; `open` gives the match its final access.
 * bpftool fails without a word when nothing matches, so that is only a note here.
 */
export function selectMatching<T extends Disposable & { info(): { id: number } }>(
  candidates: Subject<T>,
  property: string,
  matches: (handle: T) => boolean,
  open: (id: number) => T,
): Selector<T> {
  const { kind, noun } = candidates;
  const openMatch = (id: number): T => attempt(`can't get ${kind} by id (${id})`, () => open(id));
  const nonEmpty = <R>(found: R[]): R[] => {
    if (found.length === 0) throw new CommandError("", { notes: [`no ${noun} has ${property}`] });
    return found;
  };
  const ids = (): number[] => {
    const found: number[] = [];
    for (const handle of listAll(candidates, "")) if (matches(handle)) found.push(handle.info().id);
    return nonEmpty(found);
  };
  return {
    openOne() {
      const [id = 0, ...others] = ids();
      if (others.length > 0) throw new CommandError(`several ${noun}s match this handle`);
      return openMatch(id);
    },
    readEach: (read) => nonEmpty(Array.from(openEach(ids(), openMatch), (handle) => read(handle))),
  };
}

/** The argument of `show`: a selector of exactly two words, or nothing. */
export function showSelector<T>(selector: Argument<T>): Argument<T | undefined> {
  return {
    ...selector,
    syntax: `[${selector.syntax}]`,
    parse(words) {
      if (words.remaining === 2) return selector.parse(words);
      words.requireEnd();
      return undefined;
    },
  };
}

import { dirname } from "node:path";
import { SystemError } from "../../../base";
import { isBpffs } from "../../../host";
import { ListingError, type ObjectKind, openEach } from "../../../sys";
import { EACCES, EINVAL } from "../../../uapi";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { type Failure, reword, type Wording } from "../../reword";

/** The objects that words such as `id 7` or `name counts` stand for. */
export interface Selector<T extends Disposable> {
  /** The pin that was named, if the words named one. */
  readonly pin?: string;
  /** Opens the only match. The caller owns it. */
  openOne(): T;
  /** Applies `read` to every match, of which there is at least one. */
  readEach<R>(read: (handle: T) => R): R[];
}

/** How bpftool's messages speak of a kind, and how to list it. */
export interface Subject<T extends Disposable> {
  readonly kind: ObjectKind;
  /** As in "can't get next program". */
  readonly noun: string;
  all(): Iterable<T>;
}

/** bpftool's words for a walk over all objects that fails. `nouns` has its name for a kind, where that differs. */
export function listingFailure(nouns: Partial<Record<ObjectKind, string>> = {}): Wording {
  return {
    only: ListingError,
    message({ error, errno, reason }) {
      const { kind, id } = error as ListingError;
      const noun = nouns[kind] ?? kind;
      if (id !== undefined)
        return `can't get ${kind === "btf" ? noun : kind} by id (${id}): ${reason}`;
      return `can't get next ${noun}: ${reason}${errno === EINVAL ? " -- kernel too old?" : ""}`;
    },
  };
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
  const message = ({ errno, reason }: Failure): string => {
    if (errno !== EACCES || isBpffs(dirname(path))) return `bpf obj get (${path}): ${reason}`;
    // bpftool names the directory here, if the path has one.
    const shown = path.includes("/") ? dirname(path) : path;
    return `bpf obj get (${shown}): directory not in bpf file system (bpffs)`;
  };
  return { ...selectOne(() => reword({ message, only: SystemError }, open)), pin: path };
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
  narrow: (ids: readonly number[]) => readonly number[] = (ids) => ids,
): Selector<T> {
  const { kind, noun } = candidates;
  const openMatch = (id: number): T => reword(`can't get ${kind} by id (${id})`, () => open(id));
  const nonEmpty = <L extends readonly unknown[]>(found: L): L => {
    if (found.length === 0) throw new CommandError("", { notes: [`no ${noun} has ${property}`] });
    return found;
  };
  const ids = (): readonly number[] => {
    const found: number[] = [];
    reword({ message: searchFailure, only: ListingError }, () => {
      for (const handle of candidates.all()) if (matches(handle)) found.push(handle.info().id);
    });
    return nonEmpty(narrow(found));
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

function searchFailure({ error, reason }: Failure): string {
  const { kind, id } = error as ListingError;
  return id === undefined ? reason : `can't get ${kind} by id (${id}): ${reason}`;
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

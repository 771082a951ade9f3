import { hasErrno, systemCause, TsbpfError } from "../base/errors";
import { EAGAIN, ENOENT } from "../uapi/errno";
import type { Fd } from "./fd";
import { kindOfTarget, ObjectCursor, type ObjectKind, openPinned, pinObject } from "./objects";
import { Resources } from "./resources";

/**
 * An open BPF object. The kernel keeps the object while a handle, a pin or an attachment does.
 * @throws SystemError if the kernel refuses a call.
 * @throws TsbpfError if it is used once it is closed.
 * @kernel Linux 4.4
 */
export abstract class Handle implements Disposable {
  /** The handle becomes the owner of `fd`. */
  constructor(readonly fd: Fd) {}

  /** Pins the object at a free path in a mounted bpffs. */
  pin(path: string): void {
    pinObject(this.fd, path);
  }

  [Symbol.dispose](): void {
    this.fd[Symbol.dispose]();
  }
}

/** Lends every object of a kind in turn, and closes it before the next. */
export function* openAll<T extends Handle>(
  kind: ObjectKind,
  handle: new (fd: Fd) => T,
  flags = 0,
): Generator<T> {
  const cursor = new ObjectCursor(kind, flags);
  for (let fd = cursor.openNext(); fd; fd = cursor.openNext()) {
    const lent = new handle(fd);
    try {
      yield lent;
    } finally {
      lent[Symbol.dispose]();
    }
  }
}

/** Opens a pin that must hold an object of one kind. */
export function openPinnedAs(kind: ObjectKind, path: string, flags = 0): Fd {
  using resources = new Resources();
  const fd = resources.add(openPinned(path, flags));
  const actual = kindOfTarget(fd.target()) ?? "unknown";
  if (actual !== kind) throw new TsbpfError(`incorrect object type: ${actual}`);
  resources.move();
  return fd;
}

/**
 * Lends each object in turn, and closes it before the next, so any number fit in one fd.
 * An object that vanishes before it is opened is passed over.
 */
export function* openEach<T extends Disposable>(
  ids: Iterable<number>,
  open: (id: number) => T,
): Generator<T> {
  for (const id of ids) {
    using handle = openIfPresent(id, open);
    if (handle) yield handle;
  }
}

function openIfPresent<T>(id: number, open: (id: number) => T): T | undefined {
  try {
    return open(id);
  } catch (error) {
    // EAGAIN is a link that has its id and is not attached yet.
    if (hasErrno(systemCause(error), ENOENT, EAGAIN)) return undefined;
    throw error;
  }
}

import { tmpdir } from "node:os";
import { writeFully } from "../../file/output";
import { namelessFile } from "../../file/rereadable";
import type { Fd } from "../../sys/fd";
import { fileReader, piecesOf } from "./archive";

const MOST_IN_MEMORY = 4 * 1024 * 1024;

/** Keeps a member until its size is known, which an archive has first. A large one goes to a file. */
export class Spool implements Disposable {
  size = 0;
  private readonly head: Buffer[] = [];
  private file: Fd | undefined;
  private inFile = 0;

  readonly write = (bytes: Uint8Array): void => {
    this.size += bytes.length;
    if (this.size <= MOST_IN_MEMORY) {
      this.head.push(Buffer.from(bytes));
      return;
    }
    this.file ??= namelessFile();
    writeFully(this.file.number, bytes, `a temporary file in ${tmpdir()}`);
    this.inFile += bytes.length;
  };

  *pieces(): Generator<Buffer> {
    yield* this.head;
    if (this.file)
      yield* piecesOf(fileReader(this.file.number, "a temporary file"), 0, this.inFile);
  }

  [Symbol.dispose](): void {
    this.file?.[Symbol.dispose]();
  }
}

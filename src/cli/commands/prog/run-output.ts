import { fstatSync } from "node:fs";
import { createPrivateFile, fileStatus, writeFully } from "../../../file";
import { type CapturedPacket, pcapHeader, pcapRecord } from "../../../packet";
import type { Fd } from "../../../sys";
import { CommandError } from "../../errors";
import { reword } from "../../reword";

/**
 * The capture of `data_out`. It is whole after every packet, since a live input ends with Ctrl-C, and
 * it is not touched before the first, so a bad input leaves an old one as it was.
 */
export class OutputCapture implements Disposable {
  private file: Fd | undefined;

  constructor(
    private readonly path: string,
    input: number,
  ) {
    const old = reword(`failed to open ${path}`, () => fileStatus(path));
    const { dev, ino } = fstatSync(input);
    if (old?.isFile() && old.dev === dev && old.ino === ino)
      throw new CommandError("'data_out' is the same file as 'data_in'");
  }

  add(packet: CapturedPacket): void {
    this.start();
    this.write(pcapRecord(packet));
  }

  /** Makes the file, if no packet has. */
  start(): void {
    if (this.file) return;
    this.file = reword({ attempted: `failed to open ${this.path}` }, () =>
      createPrivateFile(this.path),
    );
    this.write(pcapHeader());
  }

  [Symbol.dispose](): void {
    this.file?.[Symbol.dispose]();
  }

  private write(bytes: Buffer): void {
    reword(`failed to write ${this.path}`, () =>
      writeFully((this.file as Fd).number, bytes, this.path),
    );
  }
}

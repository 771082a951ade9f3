import type { ChildProcess } from "node:child_process";
import { constants } from "node:os";
import type { Writable } from "node:stream";
import { CommandError } from "../../errors";

/** If tsbpf ends first, the read fails and the command is never run. */
const WAIT_AND_RUN = 'read go <&3 && exec "$@" 3<&-';
const SIGNALLED = 128;
const GRACE_MS = 2000;

/** A command that has its pid already, and starts when it is released. Node has no fork, so a shell waits in its place. */
export class HeldCommand {
  readonly pid: number;
  /** Its exit status, as a shell would give it. */
  readonly ended: Promise<number>;
  private readonly child: ChildProcess;

  /** `output` is the fd that becomes its standard output. */
  constructor(argv: readonly string[], output: number) {
    // Loading it takes as long as a short command.
    const { spawn }: typeof import("node:child_process") = require("node:child_process");
    this.child = spawn("/bin/sh", ["-c", WAIT_AND_RUN, "tsbpf", ...argv], {
      stdio: ["inherit", output, "inherit", "pipe"],
    });
    for (const emitter of [this.child, this.child.stdio?.[3]]) emitter?.on("error", () => {});
    if (this.child.pid === undefined)
      throw new CommandError("can't start /bin/sh, which runs COMMAND");
    this.pid = this.child.pid;
    this.ended = new Promise((resolve) => {
      this.child.on("exit", (status, signal) =>
        resolve(signal ? SIGNALLED + constants.signals[signal] : (status ?? 0)),
      );
    });
  }

  get isRunning(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  release(): void {
    (this.child.stdio[3] as Writable).end("\n");
  }

  /** Ends the command if it still runs: with SIGTERM, and if that is not heeded, with SIGKILL. */
  async end(): Promise<void> {
    this.child.kill("SIGTERM");
    const timer = setTimeout(() => this.child.kill("SIGKILL"), GRACE_MS);
    await this.ended;
    clearTimeout(timer);
  }
}

import { ifPossible } from "../../base/errors";
import { DEFAULT_BPFFS } from "../../host/bpffs/pin-transaction";
import { bpfOpen } from "../../sys/bpf";
import {
  type BtfAttributes,
  createMap,
  type KernelLog,
  loadBtf,
  loadProgram,
  type MapAttributes,
  type ProgramAttributes,
} from "../../sys/create";
import { Fd } from "../../sys/fd";
import { BPF_F_TOKEN_FD, BPF_TOKEN_CREATE } from "../../uapi/bpf";
import { token_create_attr } from "../../uapi/bpf-attr";
import { step } from "../errors";
import { olderMapAttributes, olderProgramAttributes, orWithoutNewer } from "./older-attributes";

/** Creates BPF objects with the process's own rights, or with those that a bpffs delegates. */
export class ObjectFactory implements Disposable {
  private readonly token: Fd | undefined;

  /** Without a path, the usual bpffs gives a token if it can. An empty path means no token. */
  constructor(tokenPath: string | undefined) {
    if (tokenPath === undefined) {
      this.token = ifPossible(() => createToken(DEFAULT_BPFFS));
    } else if (tokenPath !== "") {
      this.token = step(`get a BPF token from ${tokenPath}`, () => createToken(tokenPath));
    }
  }

  map(attributes: MapAttributes): Fd {
    const map_flags = (attributes.map_flags ?? 0) | this.flag;
    const whole = { ...attributes, map_flags, map_token_fd: this.token?.number };
    return orWithoutNewer<MapAttributes>(whole, createMap, olderMapAttributes);
  }

  program(attributes: ProgramAttributes, log?: KernelLog): Fd {
    const prog_flags = (attributes.prog_flags ?? 0) | this.flag;
    const whole = { ...attributes, prog_flags, prog_token_fd: this.token?.number };
    return orWithoutNewer<ProgramAttributes>(
      whole,
      (it) => loadProgram(it, log),
      olderProgramAttributes,
    );
  }

  btf(bytes: Buffer, log?: KernelLog): Fd {
    const attributes: BtfAttributes = { btf_flags: this.flag, btf_token_fd: this.token?.number };
    return loadBtf(bytes, attributes, log);
  }

  [Symbol.dispose](): void {
    this.token?.[Symbol.dispose]();
  }

  private get flag(): number {
    return this.token ? BPF_F_TOKEN_FD : 0;
  }
}

function createToken(bpffs: string): Fd {
  using directory = Fd.open(bpffs);
  return bpfOpen(BPF_TOKEN_CREATE, token_create_attr, { bpffs_fd: directory.number });
}

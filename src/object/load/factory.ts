import { hasErrno, ifPossible } from "../../base/errors";
import { DEFAULT_BPFFS } from "../../host/bpffs/pin-transaction";
import { assemble, exit, moveConstant } from "../../insn/assemble";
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
import {
  BPF_F_TOKEN_FD,
  BPF_PROG_TYPE_SOCKET_FILTER,
  BPF_TOKEN_CREATE,
  bpf_func_info,
} from "../../uapi/bpf";
import { token_create_attr } from "../../uapi/bpf-attr";
import { E2BIG, EINVAL } from "../../uapi/errno";
import { step } from "../errors";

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
    return createMap({ ...attributes, map_flags, map_token_fd: this.token?.number });
  }

  program(attributes: ProgramAttributes, log?: KernelLog): Fd {
    const prog_flags = (attributes.prog_flags ?? 0) | this.flag;
    const whole = { ...attributes, prog_flags, prog_token_fd: this.token?.number };
    try {
      return loadProgram(whole, log);
    } catch (error) {
      if (!hasErrno(error, EINVAL, E2BIG) || !whole.prog_btf_fd || !lacksFunctionInfo())
        throw error;
      const older = Object.entries(whole).filter(([name]) => !FUNCTION_INFO.test(name));
      return loadProgram(Object.fromEntries(older), log);
    }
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

const FUNCTION_INFO = /^(func_info|line_info|prog_btf_fd)/;

/** A kernel before Linux 5.0 refuses even the smallest program because of it. */
function lacksFunctionInfo(): boolean {
  const insns = assemble(moveConstant(0, 0), exit);
  const loads = (more: ProgramAttributes): boolean => {
    const smallest = { prog_type: BPF_PROG_TYPE_SOCKET_FILTER, insns, ...more };
    using program = ifPossible(() => loadProgram(smallest));
    return program !== undefined;
  };
  return !loads({ func_info_rec_size: bpf_func_info.size }) && loads({});
}

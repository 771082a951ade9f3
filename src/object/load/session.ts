import type { Fd } from "../../sys/fd";
import { openById } from "../../sys/objects";
import type { Resources } from "../../sys/resources";
import { step } from "../errors";
import type { ObjectFactory } from "./factory";
import type { ResolvedOptions } from "./options";

/** What the steps of one load share. */
export class LoadSession {
  /** The object's BTF in the kernel, if it has any and the kernel took it. */
  btf: Fd | undefined;
  private readonly modules = new Map<number, Fd>();

  constructor(
    readonly factory: ObjectFactory,
    readonly options: ResolvedOptions,
    /** Owns what is needed only until the programs are loaded. */
    readonly temporaries: Resources,
  ) {}

  /** An fd for a module's BTF object; 0 stands for the kernel itself. */
  moduleFd(id: number | undefined): number {
    if (id === undefined) return 0;
    let fd = this.modules.get(id);
    if (!fd) {
      fd = this.temporaries.add(
        step("open a module's BTF", () => openById("btf", id), ["CAP_SYS_ADMIN"]),
      );
      this.modules.set(id, fd);
    }
    return fd.number;
  }
}

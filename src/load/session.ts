import type { Fd } from "../sys/fd";
import { openById } from "../sys/objects";
import type { Resources } from "../sys/resources";
import type { Creator } from "./creator";
import { step } from "./errors";
import type { LoadOptions } from "./options";

/** What the steps of one load share. */
export class LoadSession {
  /** The object's BTF in the kernel, if it has any and the kernel took it. */
  btf: Fd | undefined;
  private readonly modules = new Map<number, Fd>();

  constructor(
    readonly creator: Creator,
    readonly options: LoadOptions,
    /** Owns what is needed only until the programs are loaded. */
    readonly scaffolding: Resources,
  ) {}

  /** An fd for a module's BTF object; 0 stands for the kernel itself. */
  moduleFd(id: number | undefined): number {
    if (id === undefined) return 0;
    let fd = this.modules.get(id);
    if (!fd) {
      fd = this.scaffolding.add(
        step("open a module's BTF", () => openById("btf", id), ["CAP_SYS_ADMIN"]),
      );
      this.modules.set(id, fd);
    }
    return fd.number;
  }
}

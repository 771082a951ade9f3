import { Btf } from "../../btf/btf";
import type { Fd } from "../../sys/fd";
import { Handle, openAll } from "../../sys/handle";
import { type LoadedBtfInfo, loadedBtfBytes, loadedBtfInfo } from "../../sys/loaded-btf";
import { openById } from "../../sys/objects";

/**
 * BTF that the kernel holds: its own, a module's, or an object's.
 * @throws SystemError without CAP_SYS_ADMIN, or with ENOENT for an unknown id.
 * @kernel Linux 4.18; 5.4 for `all`
 */
export class BtfHandle extends Handle {
  constructor(fd: Fd) {
    super(fd.closeWhenCollected());
  }

  static byId(id: number): BtfHandle {
    return new BtfHandle(openById("btf", id));
  }

  /** Lends each one in turn; a handle is closed when the loop moves on. */
  static all(): Iterable<BtfHandle> {
    return openAll("btf", BtfHandle);
  }

  info(): LoadedBtfInfo {
    return loadedBtfInfo(this.fd);
  }

  /** `base` is needed for a module's BTF. */
  read(base?: Btf): Btf {
    return new Btf(loadedBtfBytes(this.fd), base);
  }
}

export function readBtfById(id: number): Btf {
  using handle = BtfHandle.byId(id);
  return handle.read();
}

import { UnsupportedPlatformError } from "../src/base/errors";
import { type Koffi, loadKoffi } from "./koffi";
import { arm64, x64 } from "./syscall-numbers";

export type SyscallName = keyof typeof x64;

/** One register: an integer, or the address of a buffer or of a NUL-terminated copy of a string. */
export type SyscallArgument = number | bigint | string | Uint8Array | BigInt64Array;

type NativeFunction = ReturnType<ReturnType<typeof Koffi.load>["func"]>;

export function syscallNumbersFor(platform: string, arch: string): Record<SyscallName, number> {
  if (platform === "linux" && arch === "x64") return x64;
  if (platform === "linux" && arch === "arm64") return arm64;
  throw new UnsupportedPlatformError(
    `BPF needs Linux on x86-64 or arm64, and this is ${platform} on ${arch}`,
  );
}

export function isSupportedPlatform(): boolean {
  return process.platform === "linux" && ["x64", "arm64"].includes(process.arch);
}

class Libc {
  readonly numbers = syscallNumbersFor(process.platform, process.arch);
  readonly koffi = loadKoffi();
  // Node has linked libc already, whether that is glibc or musl.
  private readonly library = this.koffi.load(null);
  private readonly declared = new Map<string, NativeFunction>();
  readonly syscall = this.library.func("syscall", "long", ["long", ...Array(6).fill("void *")]);

  function(prototype: string): NativeFunction {
    let declared = this.declared.get(prototype);
    if (!declared) {
      declared = this.library.func(prototype);
      this.declared.set(prototype, declared);
    }
    return declared;
  }
}

// Loaded on first use, so that commands that only read files run on any platform.
let loaded: Libc | undefined;

export function libc(): Libc {
  loaded ??= new Libc();
  return loaded;
}

/** Makes a system call. A failure is the negated errno, as the kernel itself returns it. */
export function rawSyscall(
  name: SyscallName,
  a: SyscallArgument = 0,
  b: SyscallArgument = 0,
  c: SyscallArgument = 0,
  d: SyscallArgument = 0,
  e: SyscallArgument = 0,
  f: SyscallArgument = 0,
): number {
  const { syscall, numbers, koffi } = libc();
  const result = syscall(numbers[name], a, b, c, d, e, f);
  return result === -1 ? -koffi.errno() : Number(result);
}

/** The same on one of Node's worker threads, for a call that blocks. */
export function rawSyscallAsync(name: SyscallName, ...args: SyscallArgument[]): Promise<number> {
  const { syscall, numbers, koffi } = libc();
  const registers = Array.from({ length: 6 }, (_, index) => args[index] ?? 0);
  return new Promise((resolve, reject) => {
    syscall.async(numbers[name], ...registers, (error: Error | null, result: number) => {
      // This closure holds the buffers, so they live for as long as the kernel may use them.
      registers.length = 0;
      if (error) reject(error);
      else resolve(result === -1 ? -koffi.errno() : Number(result));
    });
  });
}

export function strerror(errno: number): string {
  return libc().function("const char *strerror(int)")(errno);
}

export function pageSize(): number {
  return libc().function("int getpagesize()")();
}

/** 0 if the current network namespace has no such interface. */
export function interfaceIndex(name: string): number {
  return libc().function("unsigned int if_nametoindex(const char *)")(name);
}

export function interfaceName(index: number): string | undefined {
  const lookUp = libc().function("const char *if_indextoname(unsigned int, void *)");
  return lookUp(index, Buffer.alloc(16)) ?? undefined;
}

/** Seconds east of UTC at a moment, by libc's reading of TZ, which is not always ICU's. */
export function utcOffsetAt(epochSeconds: number): number {
  const gmtoffInStructTm = 40;
  const tm = Buffer.alloc(64);
  libc().function("void *localtime_r(void *, void *)")(BigInt64Array.of(BigInt(epochSeconds)), tm);
  return Number(tm.readBigInt64LE(gmtoffInStructTm));
}

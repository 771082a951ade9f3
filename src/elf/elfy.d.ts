declare module "elfy" {
  interface Header {
    class: "32" | "64";
    endian: "lsb" | "msb";
    phoff: number;
    shoff: number;
    phentsize: number;
    phnum: number;
    shentsize: number;
    shnum: number;
    shstrndx: number;
  }

  export class Parser {
    protected endian: "le" | "be";
    parseHeader(bytes: Buffer): Header;
    parseSection(
      entry: Buffer,
      header: Header,
      file: Buffer,
    ): { name: number; addr: number; off: number; size: number; link: number; info: number };
    parseProgram(
      entry: Buffer,
      header: Header,
      file: Buffer,
    ): { type: string | undefined; offset: number; vaddr: number; filesz: number; memsz: number };
    mapFlags(value: number, names: object): object | undefined;
    readUInt16(bytes: Buffer, offset: number): number;
    readUInt32(bytes: Buffer, offset: number): number;
    readUInt64(bytes: Buffer, offset: number): number;
  }
}

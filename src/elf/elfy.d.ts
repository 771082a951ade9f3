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
    parseHeader(bytes: Buffer): Header;
    parseProgram(
      entry: Buffer,
      header: Header,
      file: Buffer,
    ): { type: string | undefined; offset: number; vaddr: number; filesz: number; memsz: number };
    readUInt16(bytes: Buffer, offset: number): number;
    readUInt32(bytes: Buffer, offset: number): number;
  }
}

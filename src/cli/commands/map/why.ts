import { whyCommand } from "../shared/why";
import { mapSelector } from "./selector";

export default whyCommand("map", mapSelector("read"), {
  summary: "Show all that keeps a map alive",
  description: `Each line is a chain from the map to a process, a pin or an attachment, through programs, links
and other maps, in any namespace. The memory that its end would free follows. Where no holder is
found, the kinds that cannot be seen are listed.`,
  example: "map why name counts",
});

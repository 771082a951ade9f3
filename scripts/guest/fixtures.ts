// Fills the cache with what tests would otherwise build in a guest, where that is too slow.
import { compileAll } from "../../test/support/fixtures";
import { libbpfToolsObjects } from "../../test/support/real-objects";

compileAll();
libbpfToolsObjects();

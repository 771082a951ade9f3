// npm runs this to build the package: in a checkout, for `npm pack`, and in its clone of a git URL.
import { installAndBuild } from "./shell.mjs";

const { _PACOTE_NO_PREPARE_: inClone, npm_config_global, npm_config_install_links } = process.env;

// Here npm links its temporary clone into the prefix, installs through the link, and deletes the clone.
if (inClone && npm_config_global === "true" && npm_config_install_links !== "true") {
  console.error("From a git URL, npm needs: npm install --global --install-links URL");
  process.exit(1);
}
installAndBuild();

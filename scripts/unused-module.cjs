// Takes the place of a module that a package requires, and never uses in tsbpf.

"""Normal equations and their verbs: assemble, partition, reduce, substitute and stack."""

"""The tasks on the electrons of a crystal or film."""

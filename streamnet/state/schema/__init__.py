"""The typed schema of everything that streamnet stores.

These classes are the format. Working classes copy their values into them by name, so renaming a
working field changes nothing on disk. Where an attribute here is renamed, `field(name=...)` keeps
its stored key. A new field needs a default, so that older states open.

Unless a comment says otherwise, a bin is counted from the epoch and a time is in nanoseconds.
"""

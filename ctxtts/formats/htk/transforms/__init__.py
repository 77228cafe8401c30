"""Reading and writing of HTK's base classes (~b), regression trees (~r) and linear transforms (~a)."""

from ctxtts.formats.htk.transforms.items import class_table
from ctxtts.formats.htk.transforms.macros import BaseClasses, Item, LinearTransform, RegressionTree, TransformSet
from ctxtts.formats.htk.transforms.reader import MacroLibrary, holds_transform_macros
from ctxtts.formats.htk.transforms.writer import write_base_classes, write_regression_tree, write_transforms

__all__ = [
    "BaseClasses",
    "Item",
    "LinearTransform",
    "MacroLibrary",
    "RegressionTree",
    "TransformSet",
    "class_table",
    "holds_transform_macros",
    "write_base_classes",
    "write_regression_tree",
    "write_transforms",
]

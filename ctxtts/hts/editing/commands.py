"""The table of HHEd's commands. Each is a function of the `Editor` and of the command's arguments."""

from pathlib import Path

from ctxtts.hts.editing import adaptation, clustering, inputs, joining, mixing_up, outputs, structure, transitions
from ctxtts.hts.options.config import number, whole
from ctxtts.hts.options.edit_script import Definition, item_list

COMMANDS = {
    "AT": Definition(transitions.add_transition, (whole(1), whole(2), number(0, 0.999999), item_list)),
    "AU": Definition(structure.add_unseen, (Path,)),
    "AX": Definition(adaptation.adapt, (Path,)),
    "CL": Definition(structure.clone, (Path,)),
    "CM": Definition(outputs.convert_models, (Path,)),
    "CO": Definition(structure.compact, (Path,)),
    "CT": Definition(outputs.convert_trees, (Path,)),
    "DR": Definition(adaptation.regression_tree, (Path,)),
    "FV": Definition(structure.floor_variances, (Path,)),
    "JM": Definition(joining.join_models, (Path, item_list)),
    "LS": Definition(inputs.load_statistics, (Path,)),
    "LT": Definition(inputs.load_trees, (Path,)),
    "MM": Definition(structure.make_macros, (str, item_list)),
    "MU": Definition(mixing_up.mix_up, (mixing_up.growth, item_list)),
    "QS": Definition(inputs.add_question, ()),  # The parser knows its form.
    "RC": Definition(adaptation.regression_classes, (whole(1), Path)),
    "RO": Definition(inputs.set_outlier_threshold, (number(), Path), optional=1),
    "RT": Definition(transitions.remove_transition, (whole(1), whole(2), item_list)),
    "ST": Definition(outputs.save_trees, (Path,)),
    "TB": Definition(clustering.tree_request, (number(), str, item_list), finish=clustering.build_trees),
    "TI": Definition(structure.tie, (str, item_list)),
    "TR": Definition(inputs.trace, (whole(),)),
    "UT": Definition(structure.untie, (item_list,)),
}
FOR_MIXED_SIZES = ("AT", "MU", "RT", "TR")
"""The commands that can edit a set whose models differ in their numbers of states."""

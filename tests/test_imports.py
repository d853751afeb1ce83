"""No module imports itself by way of others, even from inside a function."""

import graphlib

import grimp

PACKAGES = ("uclf", "uclf_checker", "uclf_model", "uclf_synth", "uclf_control")


def test_there_is_no_import_cycle():
    graph = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 100

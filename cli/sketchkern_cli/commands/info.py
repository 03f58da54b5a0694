"""``sketchkern info``."""

import click

from sketchkern_cli.flag_names import in_flags
from sketchkern_cli.flags import FILE, RUNNING, TRAINING_DIALECT, flags
from sketchkern_cli.job import Report, Run, command


@command()
@click.argument("data", metavar="FILE", type=FILE)
@flags(*TRAINING_DIALECT, *RUNNING)
def info(run: Run) -> Report:
    """Describe a data file or a model.

    For a table, it says what is learnt from each column.

    \b
    Example:
      sketchkern info train.svm
    """
    from sketchkern.methods.diagnostics.advice import scaling_advice
    from sketchkern.methods.diagnostics.columns import describe_columns, describe_inputs
    from sketchkern.methods.tasks import distinct_labels
    from sketchkern.modelfile import is_model_file, read_model

    if is_model_file(run["data"]):
        saved = read_model(run["data"])
        columns = {"columns": describe_inputs(saved.model.inputs.origin)}
        return {"type": "model", "estimator": saved.estimator} | saved.model.summary() | columns
    files = run.read.training("show")
    facts, data = files.facts, files.data
    labels = [facts.label_spellings[label] for label in sorted(facts.label_spellings)]
    kind = "none" if not facts.has_labels else "sets" if facts.multilabel else "numbers"
    if facts.has_labels and facts.text_labels:
        kind, labels = "text", distinct_labels(files).tolist()
    return {
        "type": "data",
        **files.sizes(),
        "density": facts.nnz / (data.n_rows * data.width),
        "index_base": data.origin and data.origin.index_base,
        "label_type": kind,
        "n_distinct_labels": facts.n_labels or len(labels) or None,
        "labels": labels or None,
        "qid": facts.has_qid,
        "advice": (advice := scaling_advice(data)) and in_flags(advice),
        "columns": describe_columns(facts, labels),
    }

from kernel_manifolds.study.job import job

with job(snakemake, streams=snakemake.params.streams):
    from kernel_manifolds.storage import write_dataset
    from kernel_manifolds.study.modal_data import ModalData
    from kernel_manifolds.study.source import Source
    from kernel_manifolds.study.states import pointwise_errors

    params, data = snakemake.params, ModalData.open(snakemake.input.pod)
    states = pointwise_errors(Source(**params.source), data, params.models, params.settings)
    write_dataset(states, snakemake.output[0], params.settings)

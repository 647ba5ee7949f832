from kernel_manifolds.study.modal_data import ModalData
from kernel_manifolds.study.stages.models import fit_model

fit_model(ModalData.open(snakemake.input.pod), snakemake.params.settings).save(snakemake.output[0])

"""The files of other pipelines, as one AnnData."""

name: napari-multifractal
display_name: Multifractal segmentation
visibility: public
categories: [Segmentation, Measurement]
contributions:
  commands:
    - id: napari-multifractal.workbench
      title: Segment textures
      python_name: mfseg.widget.workbench:Workbench
    - id: napari-multifractal.two_classes
      title: Open the two-class multifractal sample
      python_name: mfseg.widget.samples:two_classes
    - id: napari-multifractal.three_classes
      title: Open the three-class multifractal sample
      python_name: mfseg.widget.samples:three_classes
    - id: napari-multifractal.mosaic
      title: Open the mosaic of photographs
      python_name: mfseg.widget.samples:mosaic
    - id: napari-multifractal.ball
      title: Open the 3-D multifractal sample
      python_name: mfseg.widget.samples:ball
    - id: napari-multifractal.read_image
      title: Read a DICOM, NIfTI, NRRD, MRC, HDF5 or microscope image
      python_name: mfseg.widget.reader:image_reader
    - id: napari-multifractal.read_labels
      title: Read labels with their place
      python_name: mfseg.widget.reader:labels_reader
  widgets:
    - command: napari-multifractal.workbench
      display_name: Segment textures
  sample_data:
    - command: napari-multifractal.two_classes
      key: two_classes
      display_name: Two multifractal classes
    - command: napari-multifractal.three_classes
      key: three_classes
      display_name: Three multifractal classes
    - command: napari-multifractal.mosaic
      key: mosaic
      display_name: Brick, grass and gravel
    - command: napari-multifractal.ball
      key: ball
      display_name: A multifractal ball (3-D)
  readers:
    - command: napari-multifractal.read_image
      filename_patterns:
        ["*.dcm", "*.dicom", "*.ima", "*.nii", "*.nii.gz", "*.nrrd", "*.nhdr", "*.h5", "*.hdf5", "*.hdf", "*.he5",
         "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.ccp4", "*.mrc.gz", "*.map.gz",
         "*.czi", "*.lif", "*.nd2"]
      accepts_directories: true
    - command: napari-multifractal.read_labels
      filename_patterns: ["*labels.tif", "*labels.tiff", "*labels.png"]
      accepts_directories: false

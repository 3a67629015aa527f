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
    - id: napari-multifractal.read_dicom
      title: Read a DICOM image
      python_name: mfseg.widget.reader:dicom_reader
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
  readers:
    - command: napari-multifractal.read_dicom
      filename_patterns: ["*.dcm", "*.dicom"]
      accepts_directories: false
    - command: napari-multifractal.read_labels
      filename_patterns: ["*labels.tif", "*labels.tiff", "*labels.png"]
      accepts_directories: false

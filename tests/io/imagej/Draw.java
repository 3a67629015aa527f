// Wrote shapes.zip and masks.tif with ImageJ 1.53t: java -Djava.awt.headless=true -cp ij.jar Draw.java
import ij.*;
import ij.gui.*;
import ij.io.*;
import ij.process.*;
import java.awt.geom.Ellipse2D;
import java.io.FileOutputStream;
import java.util.zip.*;

public class Draw {
    public static void main(String[] arguments) throws Exception {
        PolygonRoi spline = new PolygonRoi(new float[] {20, 110, 100, 60, 30}, new float[] {20, 15, 90, 50, 105}, Roi.POLYGON);
        spline.fitSpline();
        Roi[] rois = {
            spline,
            new Roi(10, 20, 100, 70, 50),
            new Roi(10, 20, 100, 30, 80),
            new OvalRoi(7, 11, 101, 64),
            new PolygonRoi(new int[] {10, 110, 60, 10}, new int[] {10, 10, 60, 110}, 4, Roi.POLYGON),
            new EllipseRoi(20, 20, 100, 90, 0.4),
            new RotatedRectRoi(30, 30, 100, 90, 30),
            new ShapeRoi(new Roi(10, 10, 100, 100, 60)).not(new ShapeRoi(new Ellipse2D.Double(40, 40, 40, 30))),
        };
        ImageStack masks = new ImageStack(128, 128);
        try (ZipOutputStream archive = new ZipOutputStream(new FileOutputStream("shapes.zip"))) {
            for (int i = 0; i < rois.length; i++) {
                rois[i].setPosition(i + 1);
                byte[] saved = RoiEncoder.saveAsByteArray(rois[i]);
                archive.putNextEntry(new ZipEntry("shape-" + i + ".roi"));
                archive.write(saved);
                ByteProcessor mask = new ByteProcessor(128, 128);
                mask.setValue(1);
                mask.fill(RoiDecoder.openFromByteArray(saved));
                masks.addSlice(mask);
            }
        }
        IJ.saveAsTiff(new ImagePlus("masks", masks), "masks.tif");
    }
}
